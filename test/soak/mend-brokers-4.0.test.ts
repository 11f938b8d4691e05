import { olderRabbitmq } from '../../lab/programs.ts';
import { testBrokerMends } from '../support/broker-mends.ts';
import { useCluster } from '../support/damage.ts';
import { describeLab } from '../support/lab.ts';

describeLab('the brokers of RabbitMQ 4.0', () => {
  testBrokerMends(useCluster({ programs: async () => ({ rabbitmq: await olderRabbitmq() }) }), '4.0');
});
