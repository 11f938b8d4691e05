// Given FILE and COUNT, applies COUNT folders with a file each to the hosts of FILE, and prints the count of changes.
// A test runs this as a separate process, inside a lab's network.
import { load } from '../../src/project/project.ts';
import { withRun } from '../../src/operations/session/index.ts';
import { applySteps } from '../../src/engine/apply.ts';
import { planSteps } from '../../src/engine/plan.ts';
import { silence } from '../../src/engine/progress.ts';

const [file, count] = process.argv.slice(2);
const resources = () =>
  Array.from({ length: Number(count) }, (_, index) => `/srv/of-${count}/${index}`).flatMap((path) => [
    { kind: 'directory', path, mode: 0o755, owner: 'root:root' },
    { kind: 'file', path: `${path}/file`, content: `${path}\n` },
  ]);
const component = { name: 'dns', phases: ({ hosts }) => [{ title: 'Files', hosts, resources }], checks: () => [] };

const progress = { ...silence, debug: console.error };
const changes = await withRun(await load(file), { progress }, { locks: true }, async (run) =>
  applySteps(run, await planSteps(run, [component])),
);
console.log(changes.length);
