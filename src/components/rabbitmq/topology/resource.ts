import { setTimeout as sleep } from 'node:timers/promises';
import type { Check } from '../../../engine/component.ts';
import { unifiedDiff } from '../../../engine/diff.ts';
import type { ApiResource, Change } from '../../../engine/resources.ts';
import type { Run } from '../../../engine/run.ts';
import { json, sorted } from '../../../text/escape.ts';
import { some } from '../../../text/words.ts';
import { reapply } from '../../agent/checks.ts';
import { rabbitCheck } from '../checks/cluster.ts';
import { management } from '../cluster/management.ts';
import type { RabbitmqConfig } from '../schema.ts';
import { decide, formerItems, type Ledger, ledgerAfter, type Step } from './decide.ts';
import { notTakenFrom } from './definitions.ts';
import { idOf, isLink, type Item, labelOf, wantedItems } from './items.ts';
import { enterVirtualHost, liveItems, putItems, readLedger, removeItem, whyBusy, writeLedger } from './live.ts';
import { takesFrom, withEnds, withoutLogins } from './shovels.ts';

/** Time for a message that was routed just before its binding went to reach its queue. */
const ARRIVAL_SECONDS = 2;

interface Comparison {
  ledger: Ledger;
  steps: Step[];
}

async function compare(run: Run, declared: Item[]): Promise<Comparison> {
  // A cluster that has never had a topology may have very many queues, and is not asked for them.
  const [ledger, wanted, listed] = await Promise.all([
    readLedger(run),
    run.onEach(declared, (item) => withEnds(run, item)),
    declared.length > 0 ? liveItems(run) : undefined,
  ]);
  const live = listed ?? (ledger.made.length > 0 ? await liveItems(run) : []);
  const busy = new Map<string, string>();
  const former = formerItems(wanted, live, ledger);
  await run.onEach(former, async (item) => {
    const why =
      item.kind === 'queue' && (await whyBusy(run, item, former.filter((each) => takesFrom(each, item)).length));
    if (why) busy.set(idOf(item), why);
  });
  const isHeld = ({ action, item }: Step): boolean => Boolean(run.stack.isHeld) && action === 'create' && isLink(item);
  return { ledger, steps: decide(wanted, live, ledger, busy).filter((step) => !isHeld(step)) };
}

async function describe(step: Step): Promise<Change> {
  const { action, item } = step;
  const change = { target: 'rabbitmq', action, kind: item.kind, name: labelOf(item) };
  if (action === 'keep') return { ...change, note: step.why };
  if (action === 'remove' || item.kind === 'binding') return change;
  const show = ({ settings }: Item): string => withoutLogins(json(sorted(settings)));
  const diff = await unifiedDiff(change.name, action === 'update' ? show(step.was) : undefined, show(item));
  return diff ? { ...change, diff } : { ...change, note: 'its login, not shown' };
}

async function carryOut(run: Run, declared: Item[], { ledger, steps }: Comparison): Promise<void> {
  const after = ledgerAfter(ledger, declared, steps);
  // First, so that an interrupted run leaves nothing that a later one would take for an application's.
  await writeLedger(run, { ...ledger, made: [...new Set([...ledger.made, ...after.made])] });
  await run.onEach([...new Set(steps.map(({ item }) => item.vhost))], (vhost) => enterVirtualHost(run, vhost));
  async function removeOrKeep(item: Item): Promise<void> {
    if (await removeItem(run, item)) return;
    run.progress.note(`The ${item.kind} ${labelOf(item)} has come into use, and stays`);
    after.made.push(idOf(item));
  }

  const stageOf = ({ action, item }: Step): string => `${action === 'update' ? 'create' : action} ${item.kind}`;
  const acts = steps.filter(({ action }) => action !== 'keep');
  for (const stage of new Set(acts.map(stageOf))) {
    if (stage === 'remove queue' && acts.some((step) => /^remove (binding|shovel)$/.test(stageOf(step))))
      await sleep(ARRIVAL_SECONDS * 1000);
    const items = acts.filter((step) => stageOf(step) === stage).map(({ item }) => item);
    await (stage.startsWith('create') ? putItems(run, items) : run.onEach(items, removeOrKeep));
  }
  await writeLedger(run, after);
}

/** All that is declared in the virtual hosts. It lives and dies with them. */
export function topologyResource(section: RabbitmqConfig): ApiResource {
  return {
    kind: 'topology',
    name: 'of the virtual hosts',
    async observe(run) {
      const declared = wantedItems(section);
      const found = await compare(run, declared);
      const { ledger, steps } = found;
      // That something is kept is said once. From then on `verify` warns of it.
      const news = steps.filter(({ action, item }) => action !== 'keep' || !ledger.kept.includes(idOf(item)));
      const changes = await Promise.all(news.map(describe));
      const ofFile = new Set(section.definitions?.items.map(idOf));
      // Said while something of the file is taken in. Else only `validate` says it.
      if (steps.some(({ action, item }) => action === 'create' && ofFile.has(idOf(item))))
        run.once('not taken', () => notTakenFrom(section).forEach((text) => run.progress.note(text)));
      // An application may come to use the name of something that was deleted by hand.
      const own = new Set([...declared, ...steps.map(({ item }) => item)].map(idOf));
      if (changes.length === 0 && ledger.made.every((id) => own.has(id))) return undefined;
      return {
        action: 'update',
        ...(changes.length > 0 ? { changes } : { note: 'forgets what was deleted by hand' }),
        perform: () => carryOut(run, declared, found),
      };
    },
  };
}

function shovelCheck(shovels: Item[]): Check {
  return rabbitCheck('shovels', 'each shovel should be running', async (run) => {
    if (run.stack.isHeld) return undefined;
    const all = await management(run).shovels();
    const stopped = shovels.filter(
      ({ vhost, name }) =>
        !all.some(
          (each) => each.vhost === vhost && each.name === name && ['running', 'flow'].includes(each.state ?? ''),
        ),
    );
    const cure = "Run `rabbitmqctl shovel_status` in a broker, and see its log. Check a remote's URL and login.";
    return stopped.length > 0 ? { was: `not so for ${some(stopped.map(labelOf))}`, cure } : undefined;
  });
}

export function topologyChecks(section: RabbitmqConfig): Check[] {
  const declared = wantedItems(section);
  const shovels = declared.filter(({ kind }) => kind === 'shovel');
  const asDeclared = rabbitCheck('topology', 'the topology should be as it is declared', async (run) => {
    const { steps } = await compare(run, declared);
    const name = ({ item }: Step): string => `the ${item.kind} ${labelOf(item)}`;
    const due = steps.filter(({ action }) => action === 'create' || action === 'update');
    if (due.length > 0) return { was: `not so for ${some(due.map(name))}`, cure: reapply('rabbitmq') };
    const left = steps.map((step) => name(step) + (step.action === 'keep' ? ` (${step.why})` : ''));
    const cure =
      '`warrenctl apply` removes each once it is empty and unused. Or delete it yourself, or declare it again.';
    return left.length > 0 ? { was: `left with ${some(left)}`, cure, warning: true } : undefined;
  });
  return shovels.length > 0 ? [asDeclared, shovelCheck(shovels)] : [asDeclared];
}
