#include "go_asm.h"
#include "textflag.h"

TEXT ·Run(SB), NOSPLIT|NOFRAME, $0-8
	MOVD first+0(FP), R9

call:
	MOVD Step_trap(R9), R8
	MOVD Step_args+0(R9), R0
	MOVD Step_args+8(R9), R1
	MOVD Step_args+16(R9), R2
	MOVD Step_args+24(R9), R3
	MOVD ZR, R4
	SVC
	MOVD R0, Step_Result(R9)
	MOVD Step_Failed(R9), R10
	TBNZ $63, R0, follow
	CBNZ R0, next
	MOVD Step_Child(R9), R10
	CBNZ R10, follow

next:
	MOVD Step_Next(R9), R10

follow:
	MOVD R10, R9
	CBNZ R9, call
	RET

TEXT ·sysPrlimit(SB), NOSPLIT, $0-8
	MOVD $261, R0
	MOVD R0, ret+0(FP)
	RET
