#!/usr/bin/env node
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
