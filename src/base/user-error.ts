/** Bad input or usage. The message names the file, the cause and the fix; the CLI prints it and exits with 2. */
export class UserError extends Error {
  override readonly name = 'UserError';
}
