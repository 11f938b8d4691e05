import { jobsSchema } from './schema.ts';

export { jobRules as rules } from './rules.ts';

export const schema = jobsSchema.optional().describe("What each Nomad job gets, by the job's name.");
