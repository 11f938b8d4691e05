// The commands that are timed on a cluster that stays as it is, each with its call in the API and its floor.
import type * as Api from '../src/index.ts';
import type { Work } from './floors.ts';

export interface Command {
  line: string;
  /** Absent where the API has no such function. */
  call?(api: typeof Api, project: Api.Project): unknown;
  floor: Work;
  /** The file or folder that it writes, and would not overwrite. */
  writes?: string;
}

/** Its memory is scrypt's, which is what makes guessing costly. */
export const WITH_PASSPHRASE = 'backup --out out';
const RECIPIENT = 'age1pl6evke4jfpy5qcv52qzre55hyhs8e3n77kvuyll6qjt5khdeszs7qvjp2';

export const COMMANDS: Command[] = [
  { line: 'validate', call: () => {}, floor: 'start' },
  { line: 'graph', floor: 'start' },
  {
    line: 'render --platform ubuntu-24.04',
    call: (api, project) => api.render(project, { platform: 'ubuntu-24.04' }),
    floor: 'start',
  },
  { line: 'credentials --job service-1', call: (api, project) => api.jobBlocks(project, 'service-1'), floor: 'start' },
  { line: 'plan', call: (api, project) => api.plan(project), floor: 'compare' },
  { line: 'apply --yes --no-verify', call: (api, project) => api.apply(project, { verify: false }), floor: 'compare' },
  { line: 'status', call: (api, project) => api.status(project), floor: 'replicas' },
  { line: 'verify', call: (api, project) => api.verify(project), floor: 'try' },
  { line: 'queues', call: (api, project) => api.queues(project), floor: 'queues' },
  { line: 'logs nomad', call: (api, project) => api.logs(project, 'nomad'), floor: 'login' },
  { line: 'history', call: (api, project) => api.history(project), floor: 'login' },
  { line: 'unseal', call: (api, project) => api.unseal(project), floor: 'login' },
  { line: 'env', floor: 'login' },
  { line: 'tunnel -- true', call: (api, project) => api.tunnel(project, async () => {}), floor: 'login' },
  { line: 'access list', call: (api, project) => api.listAccess(project), floor: 'login' },
  {
    line: 'access issue support --out out',
    call: (api, project) => api.issueAccess(project, 'support', { out: 'out' }),
    floor: 'login',
    writes: 'out',
  },
  {
    line: 'credentials program-1 --out out',
    call: (api, project) => api.credentials(project, { application: 'program-1', out: 'out' }),
    floor: 'certificate',
    writes: 'out',
  },
  {
    line: `backup --recipient ${RECIPIENT} --out out`,
    call: (api, project) => api.backup(project, { file: 'out', recipients: [RECIPIENT] }),
    floor: 'snapshots',
    writes: 'out',
  },
  {
    line: WITH_PASSPHRASE,
    call: (api, project) => api.backup(project, { file: 'out' }),
    floor: 'snapshots',
    writes: 'out',
  },
  { line: 'rotate --yes', call: (api, project) => api.rotate(project), floor: 'login' },
];
