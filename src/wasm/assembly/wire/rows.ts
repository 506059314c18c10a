import { ROWS } from '../../abi';
import { ROW_CELLS } from '../../rows';

export function cellAt(row: u32, cell: u32): f64 {
  return load<f64>((row * ROW_CELLS + cell) << 3, ROWS);
}

export function placeAt(row: u32, cell: u32): usize {
  return usize(cellAt(row, cell));
}

export function putCell(row: u32, cell: u32, value: f64): void {
  store<f64>((row * ROW_CELLS + cell) << 3, value, ROWS);
}
