const MISSING = 'does not exist. Check the path; a file on a device must be fetched first, with `adb pull`.';
const FORBIDDEN = 'cannot be read: permission denied. Make it readable, for example with `chmod +r`.';
const LOOP = 'is a symbolic link that leads to itself.';
const PROBLEMS: Record<string, string> = {
  ELOOP: LOOP,
  ENOENT: MISSING,
  ENOTDIR: MISSING,
  EACCES: FORBIDDEN,
  EPERM: FORBIDDEN,
};

/** The cause and the fix of a failed system call, completing the sentence "It …". Any other error is thrown again. */
export function systemProblem(error: unknown): string {
  const { code, syscall, message } = error as NodeJS.ErrnoException;
  if (code === undefined || syscall === undefined) throw error;
  return PROBLEMS[code] ?? `cannot be read (${message}). Check the file and its disk, and try again.`;
}
