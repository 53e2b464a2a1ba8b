package shm

import (
	"testing"

	"github.com/klauspost/cpuid/v2"
)

func TestFastStringsAreDetected(t *testing.T) {
	if want := cpuid.CPU.Supports(cpuid.ERMS, cpuid.FSRM); fastStrings != want {
		t.Errorf("got %v, and package cpuid says %v", fastStrings, want)
	}
}
