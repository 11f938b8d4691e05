// Becoming root on a host: directly, with sudo, or with doas.
import { Unavailable } from '../errors.ts';
import { NO_WAY_TO_ROOT, passwordRefused, rootFailure, wantsPassword } from './causes.ts';
import { type Child, finish, start } from './child.ts';
import type { Transport } from './transport.ts';

const LOGIN_SECONDS = 60;

// The signs on standard error of how far a login has come. The first is followed by the id that sudo's process gets.
const LOGGED_IN = 'warrenctl-logged-in';
const PROMPT = 'warrenctl-asks-for-password';
const IS_ROOT = 'warrenctl-is-root';

/** Gives the run's sudo password, or throws if there is none to be had. */
export type Password = (host: string) => Promise<string>;

/** The arguments for `sh` that run `command` as root. SSH_CONNECTION is handed on, since sudo would drop it. */
function asRoot(command: string, mayAsk: boolean): string[] {
  const script = [
    `echo ${LOGGED_IN} $$ >&2`,
    'set -- env "WARRENCTL_SSH=${SSH_CONNECTION:-}" sh -c "$0"',
    'export LC_ALL=C',
    'if [ "$(id -u)" = 0 ]; then exec "$@"; fi',
    `if command -v sudo >/dev/null; then exec sudo ${mayAsk ? `-S -p ${PROMPT}` : '-n'} "$@"; fi`,
    'if command -v doas >/dev/null; then exec doas -n "$@"; fi',
    `echo ${NO_WAY_TO_ROOT} >&2`,
    'exit 1',
  ];
  return ['-c', script.join('; '), `echo ${IS_ROOT} >&2; ${command}`];
}

/** What a command wrote to standard error once it was root. */
export function saidAsRoot(stderr: string): string {
  return stderr.split(`${IS_ROOT}\n`).at(-1) ?? '';
}

/** Starts commands as root on one host. */
export class Root {
  private needsPassword = false;

  constructor(
    readonly host: string,
    private readonly transport: Transport,
    private readonly password: Password,
  ) {}

  /**
   * Starts `command`, and gives what `feed` made of it once it runs as root. `feed` supplies its input, and is called
   * anew for each try. Where sudo reads no password, that input is on its way at once, which saves a round trip.
   */
  async start<T>(how: 'open' | 'share', command: string, feed: (child: Child) => T): Promise<T> {
    for (;;) {
      const password = this.needsPassword ? await this.password(this.host) : undefined;
      const fed = await this.transport.despiteDrops(async () => {
        const child = start(this.transport[how](asRoot(command, password !== undefined)));
        const refusal = this.untilRoot(how, child, password);
        // With a password, input waits until sudo is done: it would be taken for a second try, and sudo-rs reads beyond it.
        const early = password === undefined ? { result: feed(child) } : undefined;
        const said = await refusal;
        if (said === undefined) return early ?? { result: feed(child) };
        if (!early || !wantsPassword(said)) throw rootFailure(this.host, said);
        return undefined;
      });
      if (fed) return fed.result;
      this.needsPassword = true;
    }
  }

  /** Follows a login, and answers sudo's first prompt and nothing else. Gives the words of a sudo or doas that refused. */
  private async untilRoot(how: 'open' | 'share', child: Child, password?: string): Promise<string | undefined> {
    const sudo = (): { pid?: string; said?: string } =>
      new RegExp(`${LOGGED_IN} (?<pid>\\d+)\n(?<said>.*)`, 's').exec(child.said())?.groups ?? {};
    let [stdout, hasAnswered] = ['', false];
    const onStdout = (chunk: Buffer | string): void => void (stdout += String(chunk));
    let settle: (outcome: 'root' | 'asked again' | 'late' | 'ended') => void;
    const outcome = new Promise<Parameters<typeof settle>[0]>((resolve) => (settle = resolve));

    function onStderr(): void {
      const { said = '' } = sudo();
      const prompts = said.split(PROMPT).length - 1;
      if (said.includes(`${IS_ROOT}\n`)) settle('root');
      else if (prompts > 1) settle('asked again');
      else if (prompts === 1 && password !== undefined && !hasAnswered) {
        hasAnswered = true;
        child.stdin.write(`${password}\n`);
      }
    }
    child.stdout.on('data', onStdout);
    child.stderr.on('data', onStderr);
    const timer = setTimeout(() => settle('late'), LOGIN_SECONDS * 1000);
    void child.ended.then(() => settle('ended'));
    const reached = await outcome;
    clearTimeout(timer);
    child.stdout.off('data', onStdout);
    child.stderr.off('data', onStderr);
    if (reached === 'root') return undefined;

    const { pid, said } = sudo();
    // At the end of its input sudo-rs goes on with empty passwords, which count towards locking the account.
    if (reached === 'asked again') await finish(this.transport.share(['-c', `kill -KILL ${pid}`]), 10);
    child.stdin.end();
    child.kill();
    const status = await child.ended;
    if (reached === 'asked again') throw passwordRefused(this.host);
    if (reached === 'late') {
      const message = `${this.host}: waited ${LOGIN_SECONDS} s for ${pid ? 'sudo or doas' : 'the SSH login'}.`;
      throw new Unavailable(message, 'Log in with ssh and run `sudo true`, to see what it waits for.');
    }
    if (said === undefined) throw await this.transport.explain(how, { status, stdout, stderr: child.said() });
    return said.replace(new RegExp(`.*${PROMPT}(\\] Password:)?`), '');
  }
}
