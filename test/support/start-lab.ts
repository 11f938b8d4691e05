// Starts a lab, prints its id and waits to be ended. The lab's own tests run this as a separate process.
import { startLab } from '../../lab/lab.ts';

const lab = await startLab({ hosts: { node1: { root: 'debian-13' } } });
console.log(lab.id);
setInterval(() => undefined, 60_000);
