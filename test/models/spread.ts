/** What spreading a record gives. */
export const spread = (record) => ({ ...record });
