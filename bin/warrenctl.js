#!/usr/bin/env node
// CommonJS, as the package.json beside it says: starting Node's ES module loader would be a third of `--help`.
const { main } = require('../dist/main.cjs');

// Should the run stop with nothing left to wait for, that is no success.
process.exitCode = 1;
main(process.argv).then((exitCode) => (process.exitCode = exitCode));
