import { testExternalServices } from '../support/external.ts';
import { olderPrograms } from '../support/installed.ts';
import { describeLab } from '../support/lab.ts';

describeLab('external Consul, OpenBao with a namespace, and Nomad with tokens', () =>
  testExternalServices(olderPrograms),
);
