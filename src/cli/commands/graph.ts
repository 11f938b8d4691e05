import { COMPONENT_NAMES } from '../../config/components.ts';
import { componentNames } from '../../config/component-names.ts';
import { type Edge, NEEDS, withNeeds } from '../../config/needs.ts';
import { conclude } from '../style.ts';

const FORMATS = {
  dot: (components: string[], needs: Edge[]): string[] => [
    'digraph warrenctl {',
    '  node [shape=box];',
    ...components.map((name) => `  ${name};`),
    ...needs.map(({ component, on, optional }) => `  ${component} -> ${on}${optional ? ' [style=dashed]' : ''};`),
    '}',
  ],
  mermaid: (components: string[], needs: Edge[]): string[] => [
    'flowchart TD',
    ...components.map((name) => `  ${name}`),
    ...needs.map(({ component, on, optional }) => `  ${component} ${optional ? '-.->' : '-->'} ${on}`),
  ],
};

export const commands = {
  async graph(operands: string[], options: { format: keyof typeof FORMATS; json?: boolean }): Promise<number> {
    const reached = withNeeds(componentNames(operands), NEEDS);
    const components = COMPONENT_NAMES.filter((name) => operands.length === 0 || reached.includes(name));
    const edges = NEEDS.filter(({ component }) => components.includes(component));
    const needs = edges.map(({ component, on, reason, optional = false }) => ({ component, on, reason, optional }));
    return conclude(options, { ok: true, components, needs }, FORMATS[options.format](components, needs).join('\n'));
  },
};
