package ringbuf

import (
	"os"
	"path"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"time"
)

// cpuBudget is what this process may use.
type cpuBudget struct {
	cpus      int           // in the affinity mask
	throttled bool          // a cgroup grants less than two CPUs, so time spent polling is time lost to work
	syscall   time.Duration // what the cheapest one costs
}

var machine = sync.OnceValue(func() cpuBudget {
	groups, _ := os.ReadFile("/proc/self/cgroup") // without it there is no limit to find
	quota, limited := cpuQuota("/sys/fs/cgroup", string(groups))
	return cpuBudget{cpus: runtime.NumCPU(), throttled: limited && quota < 2, syscall: syscallCost()}
})

// syscallCost is measured, since it differs tenfold between machines.
func syscallCost() time.Duration {
	least := time.Millisecond
	for range 8 {
		began := now()
		os.Getppid()
		least = min(least, now()-began)
	}
	return least
}

// cpuQuota returns the tightest CPU limit, in CPUs, on the given cgroups and their ancestors.
func cpuQuota(mount, groups string) (cpus float64, limited bool) {
	for line := range strings.Lines(groups) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(fields) != 3 {
			continue
		}
		root, files := mount, []string{"cpu.max"}
		if fields[1] != "" {
			if !strings.Contains(","+fields[1]+",", ",cpu,") {
				continue
			}
			root, files = path.Join(mount, "cpu"), []string{"cpu.cfs_quota_us", "cpu.cfs_period_us"}
		}
		for dir := path.Join("/", fields[2]); ; dir = path.Dir(dir) {
			if q, ok := readQuota(path.Join(root, dir), files); ok && (!limited || q < cpus) {
				cpus, limited = q, true
			}
			if dir == "/" {
				break
			}
		}
	}
	return cpus, limited
}

// readQuota reads a quota and a period, from one file in cgroup v2 and from two in v1.
func readQuota(dir string, files []string) (cpus float64, ok bool) {
	var words []string
	for _, name := range files {
		text, _ := os.ReadFile(path.Join(dir, name)) // most levels have no such file
		words = append(words, strings.Fields(string(text))...)
	}
	if len(words) != 2 {
		return 0, false
	}
	quota, _ := strconv.ParseFloat(words[0], 64) // "max" gives 0
	period, _ := strconv.ParseFloat(words[1], 64)
	return quota / period, quota > 0 && period > 0
}
