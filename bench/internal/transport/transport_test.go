package transport

import (
	"testing"

	"go.uber.org/goleak"

	"github.com/gobinder/gobinder/bench/internal/transporttest"
)

func TestMain(m *testing.M) {
	transporttest.RunChild(All())
	goleak.VerifyTestMain(m)
}

func TestTransports(t *testing.T) { transporttest.Run(t, All()) }
