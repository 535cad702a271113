// Loads the bundled CLI with the bytecode that the build kept, so that no command starts by compiling it.
const { readFileSync } = require('node:fs');
const Module = require('node:module');
const path = require('node:path');
const { pathToFileURL } = require('node:url');
const { Script } = require('node:vm');

const bundleFile = path.join(__dirname, '../dist/cli/mdtool.cjs');

/** The bundle is one function in ASCII, and ends with a comment that holds its hash. */
const HASH_LENGTH = 16;

/** V8 would accept the bytecode of any source of the same length, so the name says what it is for. */
function bytecodeFileOf(source) {
  const name = [source.trimEnd().slice(-HASH_LENGTH), process.version, process.platform, process.arch].join('-');
  return path.join(path.dirname(bundleFile), `${name}.bytecode`);
}

function readIfThere(file) {
  try {
    return readFileSync(file);
  } catch {
    return undefined;
  }
}

function compile({ afresh = false } = {}) {
  const source = readIfThere(bundleFile)?.toString('latin1');
  if (source === undefined) {
    console.error('mdtool: This checkout is not built. Run `npm run setup` in it first.');
    process.exit(2);
  }
  const bytecodeFile = bytecodeFileOf(source);
  const cachedData = afresh ? undefined : readIfThere(bytecodeFile);
  return { script: new Script(source, { filename: bundleFile, cachedData }), bytecodeFile };
}

function load(script = compile().script) {
  // oclif requires this file for its commands, and must get the copy that is running.
  const bundle = (require.cache[bundleFile] = Object.assign(new Module(bundleFile), { loaded: true }));
  const url = pathToFileURL(bundleFile).href;
  script.runInThisContext()(bundle, Module.createRequire(bundleFile), bundleFile, path.dirname(bundleFile), url);
  return bundle.exports;
}

module.exports = { HASH_LENGTH, bundleFile, bytecodeFileOf, compile, load };
