import * as z from 'zod';

/** The schema that says what may be written, without the wrappers for defaults and transforms. */
export function shapeOf(schema: z.core.SomeType | undefined): z.ZodType | undefined {
  const def = (schema as z.core.$ZodTypes | undefined)?._zod.def;
  if (def && 'innerType' in def) return shapeOf(def.innerType);
  return def?.type === 'pipe' ? shapeOf(def.in) : (schema as z.ZodType | undefined);
}

/** The schema for what stands under a key or in a list, or nothing for a key that is not known. */
export function schemaAt(schema: z.core.SomeType | undefined, step: string | number): z.ZodType | undefined {
  const shape = shapeOf(schema);
  if (shape instanceof z.ZodObject) return Object.hasOwn(shape.shape, step) ? shape.shape[step] : undefined;
  if (shape instanceof z.ZodRecord) return shape.valueType as z.ZodType;
  if (shape instanceof z.ZodArray) return shape.element as z.ZodType;
  if (shape instanceof z.ZodUnion) return shape.options.map((option) => schemaAt(option, step)).find(Boolean);
  return isFreeForm(shape) ? shape : undefined;
}

/** Whether any JSON value may stand here. That is the schema's only recursive type. */
export function isFreeForm(shape: z.ZodType | undefined): boolean {
  return shape instanceof z.ZodLazy;
}
