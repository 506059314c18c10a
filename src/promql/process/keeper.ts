// The keeper of a Prometheus that stores nothing, and so has nothing to save.
import { startPrometheus } from './keep.ts';

const prometheus = startPrometheus();
process.stdin.on('close', () => prometheus.kill('SIGKILL')).resume();
