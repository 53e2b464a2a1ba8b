#include "go_asm.h"
#include "textflag.h"

TEXT ·Run(SB), NOSPLIT|NOFRAME, $0-8
	MOVQ first+0(FP), R12

call:
	MOVQ Step_trap(R12), AX
	MOVQ Step_args+0(R12), DI
	MOVQ Step_args+8(R12), SI
	MOVQ Step_args+16(R12), DX
	MOVQ Step_args+24(R12), R10
	XORQ R8, R8
	SYSCALL
	MOVQ AX, Step_Result(R12)
	MOVQ Step_Failed(R12), BX
	TESTQ AX, AX
	JLT  follow
	JNE  next
	MOVQ Step_Child(R12), BX
	TESTQ BX, BX
	JNE  follow

next:
	MOVQ Step_Next(R12), BX

follow:
	MOVQ BX, R12
	TESTQ BX, BX
	JNE  call
	RET

TEXT ·sysPrlimit(SB), NOSPLIT, $0-8
	MOVQ $302, ret+0(FP)
	RET
