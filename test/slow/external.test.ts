import { testExternalServices } from '../support/external.ts';
import { describeLab } from '../support/lab.ts';

describeLab('external Consul, Vault and Nomad', () => testExternalServices());
