//go:build linux

package spawn

import (
	"errors"
	"fmt"
	"os"
	"reflect"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/gobinder/gobinder/internal/spawn/keeper"
)

// OwnBinary is the running program, even after its file has been replaced or removed.
const OwnBinary = "/proc/self/exe"

// CanStartAgain checks that running OwnBinary reaches the keeper's init before all else. Where Go is a
// library in another program, that program would run instead.
func CanStartAgain() error {
	if canStartAgain.Load() {
		return nil
	}
	if builtAsArchive() {
		return errors.New("its Go code is a C archive")
	}
	binary, err := os.Readlink(OwnBinary)
	if err != nil {
		return err
	}
	mappings, err := os.ReadFile("/proc/self/maps")
	if err != nil {
		return err
	}
	code := reflect.ValueOf(keeper.Privileged).Pointer()
	for line := range strings.Lines(string(mappings)) {
		var start, end uintptr
		if !strings.HasSuffix(line, " "+binary+"\n") {
			continue
		}
		if _, err := fmt.Sscanf(line, "%x-%x", &start, &end); err == nil && start <= code && code < end {
			canStartAgain.Store(true)
			return nil
		}
	}
	return fmt.Errorf("its Go code was loaded by %s", binary)
}

var canStartAgain atomic.Bool

var builtAsArchive = sync.OnceValue(func() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-buildmode", Value: "c-archive"})
})
