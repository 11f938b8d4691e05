import { selectComponents } from '../components/index.ts';
import type { ComponentName } from '../config/schema.ts';
import { type RenderedFile, renderFiles } from '../engine/render.ts';
import { offlineStack } from '../engine/stack.ts';
import type { Project } from './project.ts';

export interface RenderOptions {
  components?: ComponentName[];
  hosts?: string[];
  /** Takes the place of each host's own `platform`. */
  platform?: string;
}

/** The files that can be known offline. Deterministic, and free of secrets. */
export function render({ config }: Project, options: RenderOptions = {}): RenderedFile[] {
  return renderFiles(offlineStack(config, options), selectComponents(config, options.components));
}
