//go:build linux

package harness

import (
	"cmp"
	"runtime"

	"github.com/klauspost/cpuid/v2"
	"golang.org/x/sys/unix"

	"github.com/gobinder/gobinder/internal/version"
)

// Machine describes where a run took place. What cpuid cannot tell is left out.
type Machine struct {
	CPU            string `json:"cpu"`
	CPUs           int    `json:"cpus"` // those that the run may use
	GOMAXPROCS     int    `json:"gomaxprocs"`
	ThreadsPerCore int    `json:"threads_per_core,omitempty"`
	CacheLine      int    `json:"cache_line,omitempty"`
	L2             int    `json:"l2_bytes,omitempty"`
	L3             int    `json:"l3_bytes,omitempty"`
	Virtual        bool   `json:"virtual"`
	Arch           string `json:"arch"`
	Kernel         string `json:"kernel"`
	Go             string `json:"go"`
	Gobinder       string `json:"gobinder"`
	Clock          int64  `json:"clock_ns"` // one reading, which is taken off every latency
}

// ThisMachine describes the machine that it runs on.
func ThisMachine() Machine {
	var name unix.Utsname
	_ = unix.Uname(&name) // fails only for a bad pointer
	cpu := &cpuid.CPU
	return Machine{
		CPU: cmp.Or(cpu.BrandName, runtime.GOARCH), CPUs: runtime.NumCPU(), GOMAXPROCS: runtime.GOMAXPROCS(0),
		ThreadsPerCore: cpu.ThreadsPerCore, CacheLine: cpu.CacheLine,
		L2: max(cpu.Cache.L2, 0), L3: max(cpu.Cache.L3, 0), Virtual: cpu.VM(),
		Arch: runtime.GOARCH, Kernel: unix.ByteSliceToString(name.Release[:]),
		Go: runtime.Version(), Gobinder: version.String(), Clock: int64(systemClock().cost),
	}
}
