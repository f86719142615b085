// The order of the masks' edits among the walker's at one position.
export const AFTER_ITEM = -1;
export const CLOSES_TABLE = 1;
export const AFTER_GROUP_BY = 2;
export const OPENS_TABLE = 4;
export const REPLACES = 6;
