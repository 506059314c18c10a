import { runPart } from '../support/parts.ts';

await runPart(import.meta.url);
