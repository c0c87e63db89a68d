type Same<A, B> = [A] extends [B] ? ([B] extends [A] ? (0 extends 1 & A ? false : true) : false) : false;

/** Compiles only if the value has this type: not a wider one, a narrower one or `any`. */
export declare function expectType<B>(): <A>(value: A, ...exact: Same<A, B> extends true ? [] : [never]) => void;
