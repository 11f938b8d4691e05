// What a broker's log says of why it does not start. That is a hint, and proves nothing of its data.
import { logText, rabbitmqSays } from '../../../programs/rabbitmq/messages.ts';

/** The reason that it gave for its latest start. One failed start may be a bad moment, and gives none. */
export function failureIn(log: string[]): string | undefined {
  const all = log.map(logText);
  const lines = all.slice(all.findLastIndex((line) => rabbitmqSays('fresh start', line)) + 1);
  const ends = lines.flatMap((line, index) => (rabbitmqSays('start failed', line) ? [index] : []));
  const starts = ends.filter((index, order) => order === 0 || index - (ends[order - 1] ?? 0) > 1);
  const [previous, last] = starts.slice(-2);
  if (previous === undefined || last === undefined) return undefined;
  const reason = lines
    .slice(last, last + 6)
    .filter((line) => /\w/.test(line) && !rabbitmqSays('banner', line))
    .map((line) => line.trim());
  return reason.slice(0, 2).join(' ').slice(0, 300);
}
