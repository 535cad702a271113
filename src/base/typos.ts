/** The edit distance up to which a word is taken for a mistyped name. */
export const maxTyposIn = ({ length }: string) => Math.min(length / 2, Math.max(2, length / 3));
