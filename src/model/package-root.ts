/** The folder that holds package.json, schemas/ and native/. */
export const packageRoot = new URL('../../../', import.meta.url);
