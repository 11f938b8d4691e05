import { Failure } from '../errors.ts';

/** Something on a host that would make an apply fail, or make its result unsafe. */
export interface Obstacle {
  /** A stable name for programs, such as `port.taken`. */
  id: string;
  host: string;
  /** A sentence, which follows the host's name. */
  message: string;
  cure: string;
}

/** Hosts with the same obstacle stand together, and so do obstacles with the same cure. */
function describe(obstacles: Obstacle[]): string {
  const byCure = new Map<string, Map<string, Set<string>>>();
  for (const { host, message, cure } of obstacles) {
    const messages = byCure.get(cure) ?? new Map<string, Set<string>>();
    byCure.set(cure, messages.set(message, (messages.get(message) ?? new Set<string>()).add(host)));
  }
  return [...byCure]
    .map(([cure, messages]) => {
      const lines = [...messages].map(([message, hosts]) => `${[...hosts].join(', ')}: ${message}`);
      return [...lines, cure.replace(/^(?=.)/gm, '  ')].join('\n');
    })
    .join('\n');
}

/** Every obstacle that a plan found. */
export class Obstructed extends Failure {
  readonly obstacles: Obstacle[];

  constructor(obstacles: Obstacle[], isUntouched = true) {
    super(describe(obstacles), `${isUntouched ? 'Nothing was changed. ' : ''}Fix the above, then run again.`);
    this.obstacles = obstacles;
  }
}

/** The lines that the sh library's `obstacle` printed. */
export function parseObstacles(host: string, output: string): Obstacle[] {
  return [...output.matchAll(/^obstacle\t(.*?)\t(.*?)\t(.*)$/gm)].map(([, id = '', message = '', cure = '']) => ({
    id,
    host,
    message,
    cure,
  }));
}
