#include "textflag.h"

// YIELD does nothing on most cores; ISB takes about as long as amd64's PAUSE.
TEXT ·Pause(SB), NOSPLIT, $0-0
	ISB $15
	RET
