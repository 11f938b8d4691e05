import { duration } from '../../config/values.ts';
import { UsageFailure } from '../../errors.ts';

const DAY = 24 * 3600;

/** What the user gave as the timeout, in whole seconds. */
export function timeoutSeconds(given: string | number | undefined): number | undefined {
  if (given === undefined) return undefined;
  const seconds = typeof given === 'number' ? Math.ceil(given) : duration.safeParse(given).data;
  if (seconds && seconds >= 1 && seconds <= DAY) return seconds;
  throw new UsageFailure(
    `The timeout should be a duration from 1s to 24h, not ${typeof given === 'string' ? JSON.stringify(given) : given}.`,
    'Give it with its unit, such as --timeout 90s or --timeout 10m.',
  );
}
