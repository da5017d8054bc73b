import { routePath } from '../../addresses.js';
import { list } from '../../kinds.js';
import { option } from '../../option.js';

export const redisse = {
  redissePaths: option(list(routePath), ['/redisse/', '/'], 'Where the subscribers of Redisse are served'),
};
