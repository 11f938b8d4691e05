import { UsageFailure } from '../../errors.ts';
import { type Queue, queues } from '../../operations/queues.ts';
import { type CommonOptions, withSource } from '../options.ts';
import { conclude, formatTable, print, warn } from '../style.ts';

const TITLES = ['virtual host', 'queue', 'type', 'ready', 'unacked', 'consumers', 'in/s', 'out/s', 'replicas', ''];
const CLEAR_SCREEN = '\u001B[H\u001B[2J';

function table(all: Queue[], most: number): string {
  // A client chooses a queue's name, which must not steer the terminal.
  const plain = (cell: string | number | undefined): string => String(cell ?? '-').replace(/\p{Cc}/gu, '?');
  const rows = all
    .slice(0, most)
    .map((queue) =>
      [
        queue.virtualHost,
        queue.name,
        queue.type,
        queue.ready,
        queue.unacknowledged,
        queue.consumers,
        ...[queue.publishRate, queue.deliverRate].map((rate) => rate.toFixed(1)),
        `${queue.replicasOnline}/${queue.replicas}`,
        queue.problem ?? '',
      ].map(plain),
    );
  const problems = new Set<string | undefined>(all.map(({ problem }) => problem));
  const more = all.length > rows.length ? `\nand ${all.length - rows.length} more` : '';
  return all.length > 0
    ? formatTable(TITLES, rows, (cell) => (problems.has(cell) ? 'red' : undefined)) + more
    : 'There are no queues.';
}

export const commands = {
  async queues(_: string[], options: CommonOptions & { watch?: boolean; limit?: string }): Promise<number> {
    const most = Number(options.limit ?? Infinity);
    if (!(most >= 1)) throw new UsageFailure('The limit should be a whole number, 1 or more.');
    const all = await withSource([], options, (source, scope) => {
      function show(now: Queue[] | string): void {
        scope.progress.stop();
        if (typeof now === 'string') warn(now);
        else if (options.json) print(JSON.stringify({ ok: true, queues: now.slice(0, most) }));
        else if (process.stdout.isTTY)
          print(CLEAR_SCREEN + table(now, Math.min(most, Math.max(1, process.stdout.rows - 3))));
        else print(`${table(now, most)}\n`);
      }
      return queues(source, { ...scope, watch: options.watch ? show : undefined });
    });
    return conclude(options, { ok: true, queues: all.slice(0, most) }, table(all, most));
  },
};
