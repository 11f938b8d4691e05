import { describeBrokerMends } from '../support/broker-mends.ts';

describeBrokerMends('4.0');
