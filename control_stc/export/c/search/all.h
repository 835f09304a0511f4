#include "budget.h"

#include "nearest.h"

#include "gauge.h"

#include "first_hold.h"

#include "outlook.h"

#include "plans.h"

#if SOFT_ROWS
#include "soft.h"

#endif
#include "search.h"

#include "recovery.h"

#include "setpoints.h"

typedef char work_has_the_stated_size[sizeof(Work) * (CHAR_BIT / 8) <= WORK_BYTES ? 1 : -1];
