#include "textflag.h"

// YIELD does nothing on most cores; ISB takes about as long as amd64's PAUSE.
TEXT ·pause(SB), NOSPLIT, $0-0
	ISB $15
	RET

TEXT ·prefetch(SB), NOSPLIT, $0-8
	MOVD p+0(FP), R0
	PRFM (R0), PLDL1KEEP
	PRFM 64(R0), PLDL1KEEP
	RET

TEXT ·prefetchForWrite(SB), NOSPLIT, $0-8
	MOVD p+0(FP), R0
	PRFM (R0), PSTL1KEEP
	PRFM 64(R0), PSTL1KEEP
	RET
