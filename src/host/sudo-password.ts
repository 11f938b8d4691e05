import { Unavailable, UsageFailure } from '../errors.ts';
import { askUnseen, isInteractive } from '../terminal.ts';
import type { Password } from './root.ts';

/** sudo reads no more as one password, and would take the rest for another try. */
const MOST_BYTES = 255;

const OTHER_WAYS = 'Or log in as root, or give this user NOPASSWD in sudoers.';

/** The password from the environment, or else asked when the first host wants it. `aside` frees the screen for that. */
export function sudoPassword(aside: <T>(ask: () => Promise<T>) => Promise<T>): Password {
  let typed: Promise<string | undefined> | undefined;

  async function ask(host: string): Promise<string | undefined> {
    if (!isInteractive()) {
      throw new Unavailable(
        `${host}: sudo wants a password, and there is no terminal to ask on.`,
        `Set WARREN_SUDO_PASSWORD. ${OTHER_WAYS}`,
      );
    }
    return (typed ??= aside(() => askUnseen((answer) => answer(`sudo password (for ${host} and any other host): `))));
  }

  return async (host) => {
    const password = process.env['WARREN_SUDO_PASSWORD'] || (await ask(host));
    if (!password) {
      throw new Unavailable(
        `${host}: sudo wants a password, and none was given.`,
        `Type it when asked, or set WARREN_SUDO_PASSWORD. ${OTHER_WAYS}`,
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
