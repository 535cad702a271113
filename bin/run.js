#!/usr/bin/env -S env`exit;=\_/bin/sh\c#` node
':' /*
# Node resets much of what `run` must pass on, so sh reads this file first, and notes it for src/base/inheritance.ts.
#
# The first line has four readers. env sets one variable and starts /bin/sh: `\_` parts words, and `\c` ends them. macOS
# would split the line at its space, but stops at the `#`. On Windows, npm sees a variable and then the program `node`.
# npm's script for Git Bash runs `env node`, since the backticks give nothing.
set +aefuvx
if [ "$1" = run ] && [ -r /proc/self/stat ]; then
  read -r mdtool_pid mdtool_rest </proc/self/stat
  # sh changes SIGQUIT for itself, and restores it for a command.
  export MDTOOL_INHERITED_SIGNALS="$(PATH=$PATH:/usr/bin:/bin sed -n '/^Sig/p' /proc/self/status)"
  export MDTOOL_INHERITED_OPEN_FILES="$(ulimit -Sn)"
  export MDTOOL_INHERITED_DESCRIPTORS=
  for mdtool_link in "/proc/$mdtool_pid/fd/"*; do
    # sh has this file open, at 10 or above.
    [ "${mdtool_link#"/proc/$mdtool_pid/fd/"}" -ge 10 ] && [ "$mdtool_link" -ef "$0" ] && continue
    if [ -h "$mdtool_link" ]; then
      MDTOOL_INHERITED_DESCRIPTORS="$MDTOOL_INHERITED_DESCRIPTORS $mdtool_link"
    fi
  done
  # sh adds, drops and reorders variables. One variable holds at most 128 KiB, and an argument would be public.
  mdtool_parts=$(PATH=$PATH:/usr/bin:/bin base64 -w 100000 "/proc/$mdtool_pid/environ")
  # The copy shares the kernel's usual 2 MiB with the variables themselves and the arguments.
  [ "${#mdtool_parts}" -le 700000 ] || mdtool_parts=
  mdtool_count=0
  for mdtool_part in $mdtool_parts; do
    export "MDTOOL_INHERITED_ENVIRONMENT_$mdtool_count=$mdtool_part"
    mdtool_count=$((mdtool_count + 1))
  done
  # These are meant for the program, which gets them from the copy.
  [ "$mdtool_count" = 0 ] || unset NODE_OPTIONS NODE_DEBUG
  # Node would read the program's messages.
  unset NODE_CHANNEL_FD
fi
exec node -- "$0" "$@"
*/;

// Node's own status for a crash is 1, which CI would take for findings. This stands here, and needs no other file of
// mdtool, so that it holds when they fail to load.
const EXIT_BUG = 70;

function crash(error) {
  try {
    const text = require('node:util').inspect(error);
    // The message can quote a capture, which must not drive the terminal.
    const printable = text.replace(/[^\P{Cc}\n]|\p{Cf}/gu, '?');
    require('node:fs').writeSync(2, `mdtool has a bug; please report this:\n${printable}\n`);
  } finally {
    process.exit(EXIT_BUG);
  }
}

/** When work waits for something that can no longer come, Node would exit with 0, as though all were well. */
function stall() {
  crash(new Error('The command stopped before it was done.'));
}

process.on('uncaughtException', crash).on('unhandledRejection', crash).on('beforeExit', stall);

const bundleFile = require('node:path').join(__dirname, '../dist/cli/mdtool.cjs');
if (!require('node:fs').existsSync(bundleFile)) {
  console.error('mdtool: This checkout is not built. Run `npm run setup` in it first.');
  process.exit(2);
}
require(bundleFile)
  .main(process.argv.slice(2))
  .then(() => process.off('beforeExit', stall));
