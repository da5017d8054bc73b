import { toggle } from '../../kinds.js';
import { option } from '../../option.js';

export const sinapse = {
  sinapseChannelEvent: option(toggle, false, "On Sinapse's route, name an unnamed event after its channel"),
};
