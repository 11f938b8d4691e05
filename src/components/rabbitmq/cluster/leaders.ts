import type { Run } from '../../../engine/run.ts';
import { Failure } from '../../../errors.ts';
import { management } from './management.ts';

/** A broker that was restarted leads no queue, and would stay idle. RabbitMQ does the work in the background. */
export async function spreadLeaders(run: Run): Promise<void> {
  try {
    await management(run).rebalanceLeaders();
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    run.progress.note(`The queues' leaders were not spread. Run \`rabbitmq-queues rebalance all\`. ${error.message}`);
  }
}
