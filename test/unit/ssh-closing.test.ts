// A run that is refused at its start ends while its first questions are still on their way.
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { sshTransport } from '../../src/host/ssh.ts';
import { scratchFolder } from '../support/scratch.ts';

/** A transport whose ssh notes its process id, and then stays. */
function lingering() {
  const folder = scratchFolder();
  writeFileSync(join(folder, 'ssh'), `#!/bin/sh\necho $$ >${folder}/pid\nexec sleep 60\n`, { mode: 0o755 });
  vi.stubEnv('PATH', `${folder}:${process.env.PATH}`);
  const pid = () => (existsSync(join(folder, 'pid')) ? Number(readFileSync(join(folder, 'pid'), 'utf8')) : 0);
  return { transport: sshTransport({}, 'node1', { roles: [] }), pid };
}

test('closing ends a relay that has logged in on its own', async () => {
  const { transport, pid } = lingering();
  const socket = await transport.dial('127.0.0.1', 8200, false);
  await expect.poll(pid, { timeout: 4000 }).toBeGreaterThan(0);
  transport.close();
  expect(socket.destroyed).toBe(true);
  await expect.poll(() => existsSync(`/proc/${pid()}`), { timeout: 4000 }).toBe(false);
});

test('a connection that was still asking for its forward does not log in anew', async () => {
  const { transport, pid } = lingering();
  const dialling = transport.dial('127.0.0.1', 8200, true);
  transport.close();
  const [error] = await once(await dialling, 'error');
  expect(error.message).toBe('its SSH connection is closed');
  expect(pid()).toBe(0);
});
