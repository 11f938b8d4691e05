import { COMPONENT_NAMES } from '../../components/names.ts';
import { componentNames } from '../../config/component-names.ts';
import { type Edge, NEEDS, withNeeds } from '../../config/needs.ts';
import { conclude } from '../style.ts';

function dot(components: string[], needs: Edge[]): string[] {
  return [
    'digraph warrenctl {',
    '  node [shape=box];',
    ...components.map((name) => `  ${name};`),
    ...needs.map(({ component, on, optional }) => `  ${component} -> ${on}${optional ? ' [style=dashed]' : ''};`),
    '}',
  ];
}

function mermaid(components: string[], needs: Edge[]): string[] {
  return [
    'flowchart TD',
    ...components.map((name) => `  ${name}`),
    ...needs.map(({ component, on, optional }) => `  ${component} ${optional ? '-.->' : '-->'} ${on}`),
  ];
}

const FORMATS = { dot, mermaid };

export async function run(
  operands: string[],
  options: { format: keyof typeof FORMATS; json?: boolean },
): Promise<number> {
  const reached = withNeeds(componentNames(operands), NEEDS);
  const components = COMPONENT_NAMES.filter((name) => operands.length === 0 || reached.includes(name));
  const needs = NEEDS.filter(({ component }) => components.includes(component));
  const edges = needs.map(({ component, on, reason, optional = false }) => ({ component, on, reason, optional }));
  return conclude(
    options,
    { ok: true, components, needs: edges },
    FORMATS[options.format](components, needs).join('\n'),
  );
}
