// A change in who can read the state is a line of the plan.
import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateIdentity, identityToRecipient } from 'age-encryption';
import { beforeEach, expect, test, vi } from 'vitest';
import { apply, plan } from '../../src/operations/apply.ts';
import { parseConfig } from '../../src/project/load.ts';
import { protectionChanges } from '../../src/operations/session/protection.ts';
import { openState } from '../../src/state/state.ts';
import { protectionName } from '../../src/state/store.ts';
import { scratchFolder } from '../support/scratch.ts';

const IDENTITY = 'test/fixtures/format-1/identity.txt';
const ALICE = await identityToRecipient(/^AGE-SECRET-KEY-\w+/m.exec(readFileSync(IDENTITY, 'utf8'))![0]);
const BOB = await identityToRecipient(await generateIdentity());
const ROTATE = 'the keys that they have seen still work, and need rotating';

beforeEach(() => void vi.stubEnv('WARREN_AGE_IDENTITY', IDENTITY));

/** A project without hosts, whose state is encrypted for Alice. */
function projectWith(state) {
  const stateFolder = join(scratchFolder(), '.warren');
  cpSync('test/fixtures/format-1/recipients', stateFolder, { recursive: true });
  return { config: parseConfig({ version: 1, name: 'a', state }), stateFolder };
}

const stateFiles = ({ stateFolder }) => readdirSync(stateFolder).filter((name) => name.startsWith('state.'));

test.for([
  [{}, { passphrase: true }, 'from not encrypted to encrypted with a passphrase', false],
  [{}, { recipients: [ALICE] }, `from not encrypted to encrypted for 1 recipient; adds ${ALICE}`, false],
  [{ passphrase: true }, {}, 'the keys will be written in the clear', true],
  [{ recipients: [ALICE] }, {}, 'the keys will be written in the clear', true],
  [{ recipients: [ALICE] }, { recipients: [ALICE, BOB] }, `for 2 recipients; adds ${BOB}`, true],
  [{ recipients: [ALICE, BOB] }, { recipients: [ALICE] }, `takes out ${BOB}: ${ROTATE}`, true],
  [{ recipients: [ALICE] }, { passphrase: true }, `takes out ${ALICE}: ${ROTATE}`, true],
  [{ passphrase: true }, { recipients: [ALICE] }, `shuts out those who know the passphrase: ${ROTATE}`, true],
])('change %# says what it does', ([from, to, note, irreversible]) => {
  const protectionChange = { from: protectionName(from), to: protectionName(to) };
  expect(protectionChanges({ protectionChange, folder: '.warren' })).toMatchObject([
    { target: 'state', note: expect.stringContaining(note), irreversible },
  ]);
});

test('the order of the recipients is no change', () => {
  expect(protectionName({ recipients: [ALICE, BOB] })).toBe(protectionName({ recipients: [BOB, ALICE] }));
});

test('a state that is as it should be, or is not there yet, is no change', async () => {
  const project = projectWith({ recipients: [ALICE] });
  expect(await plan(project)).toEqual([]);
  expect(await plan({ ...project, stateFolder: join(scratchFolder(), 'none') })).toEqual([]);
});

test('with `state:` left out, the keys are written in the clear only after a yes', async () => {
  const project = projectWith(undefined);
  expect(await plan(project)).toMatchObject([{ target: 'state', note: expect.stringContaining('in the clear') }]);
  await expect(apply(project, { confirm: () => false })).rejects.toThrow('Nothing was changed');
  expect(stateFiles(project)).toEqual(['state.json.age']);

  expect((await apply(project, { confirm: () => true })).changes).toHaveLength(1);
  expect([stateFiles(project), await plan(project)]).toEqual([['state.json'], []]);
});

test('a command that has no plan saves the state as it found it', async () => {
  const project = projectWith(undefined);
  const state = await openState(project.stateFolder, {}, { keepsProtection: true });
  state.set('new', 'value');
  await state.save();
  expect(stateFiles(project)).toEqual(['state.json.age']);
});
