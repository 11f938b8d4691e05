// Runs before each file of lab tests.
import { writeFileSync } from 'node:fs';
import { whyNoLab } from '../../lab/machine.ts';

// Every process that the file starts inherits this, so the kernel may serve their timers together, up to 5 ms late. That
// takes a third off the processor time of an idle Consul or Nomad.
if (!whyNoLab()) writeFileSync('/proc/self/timerslack_ns', '5000000');
