// Root may do anything, so a test of a refusal first takes the right away.
export const isRoot = process.getuid() === 0;

/** For `requires`. */
export const withSetpriv = isRoot ? { 'util-linux': 'setpriv' } : {};

/** The words that go before a command, for it to run without a capability such as `sys_ptrace`. */
export const without = (capability) => (isRoot ? ['setpriv', `--bounding-set=-${capability}`] : []);
