// Runs once, before the first test that needs the lab.
import type { TestProject } from 'vitest/node';
import { whyNoLab } from '../../lab/machine.ts';
import { labPrograms } from '../../lab/programs.ts';
import { createRecord, folderOf, removeLab } from '../../lab/record.ts';
import { installTools } from './tools.ts';

export async function setup(project: TestProject) {
  if (whyNoLab()) return undefined;
  // A run that can get no Nomad ends here.
  await labPrograms(console.log);
  await installTools();
  // As a lab without hosts, the folder is swept away also after a run that was killed.
  const record = createRecord();
  project.provide('runFolder', folderOf(record.id));
  return () => removeLab(record);
}
