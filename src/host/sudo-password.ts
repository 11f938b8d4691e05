import { Unavailable, UsageFailure } from '../errors.ts';
import { askUnseen, isInteractive } from '../terminal.ts';
import type { Password } from './root.ts';

/** sudo reads no more as one password, and would take the rest for another try. */
const MOST_BYTES = 255;

/** The password from the environment, or else asked when the first host wants it. `aside` frees the screen for that. */
export function sudoPassword(aside: <T>(ask: () => Promise<T>) => Promise<T>): Password {
  let typed: Promise<string | undefined> | undefined;

  return async (host) => {
    const ask = (): Promise<string | undefined> =>
      askUnseen((answer) => answer(`sudo password (for ${host} and any other host): `));
    const password = process.env['WARREN_SUDO_PASSWORD'] || (isInteractive() && (await (typed ??= aside(ask))));
    if (!password) {
      throw new Unavailable(
        `${host}: sudo wants a password, and ${isInteractive() ? 'none was given' : 'there is no terminal to ask on'}.`,
        'Type it on a terminal, or set WARREN_SUDO_PASSWORD. Or log in as root, or give this user NOPASSWD in sudoers.',
      );
    }
    // What follows a line break would be read by the root shell.
    if (/[\r\n]/.test(password) || Buffer.byteLength(password) > MOST_BYTES) {
      throw new UsageFailure(
        `The sudo password should be one line of at most ${MOST_BYTES} bytes. It was not sent.`,
        'Check WARREN_SUDO_PASSWORD for a line break at its end.',
      );
    }
    return password;
  };
}
