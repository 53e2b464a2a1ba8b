package view

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/gobinder/gobinder/report"
	"github.com/gobinder/gobinder/servicemanager"
)

func TestActivityIsPerSecondAndBusiestFirst(t *testing.T) {
	process := func(id, sent, received uint64) report.Process {
		return report.Process{Peer: report.Peer{ID: id, PID: 7}, CallsSent: sent, CallsReceived: received}
	}
	start := time.Now()
	a := NewActivity(
		&report.Snapshot{Time: start, Stats: report.Stats{Calls: 10, LaneCalls: 100}, Processes: []report.Process{
			process(1, 50, 0), process(2, 10, 20), process(3, 9, 9),
		}},
		&report.Snapshot{Time: start.Add(2 * time.Second), Stats: report.Stats{Calls: 14, LaneCalls: 700}, Processes: []report.Process{
			process(1, 40, 0), process(2, 30, 25), process(4, 100, 0), // one went back, one left, one is new
		}})
	var got [][3]float64
	for _, p := range a.Processes {
		got = append(got, [3]float64{float64(p.ID), p.Sent, p.Received})
	}
	if want := [][3]float64{{4, 50, 0}, {2, 10, 2.5}, {1, 0, 0}}; a.Brokered != 2 || a.OnLanes != 300 || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v and %v, want 2, 300 and %v", a.Brokered, a.OnLanes, got, want)
	}
	for height, want := range map[int]int{0: 6, 1: 4, 5: 5, 50: 6} {
		var out strings.Builder
		if a.Table(&out, height); strings.Count(out.String(), "\n") != want {
			t.Errorf("height %d: want %d lines, got:\n%s", height, want, &out)
		}
	}
}

func TestEveryTotalHasAFigure(t *testing.T) {
	var stats report.Stats
	v := reflect.ValueOf(&stats).Elem()
	for i := range v.NumField() {
		v.Field(i).Set(reflect.ValueOf(i + 1).Convert(v.Field(i).Type()))
	}
	shown := map[any]bool{}
	for _, f := range brokerFigures(stats) {
		shown[f.value] = true
	}
	for i := range v.NumField() {
		if !shown[v.Field(i).Interface()] {
			t.Errorf("no figure shows %s", v.Type().Field(i).Name)
		}
	}
}

// The service manager refuses such a descriptor, but another context manager need not.
func TestDescriptorStaysInItsCell(t *testing.T) {
	var out strings.Builder
	Services(&out, []servicemanager.Service{{Name: "a", Running: true, Descriptor: "\x1b\t\n\xff"}})
	if want := `running  \x1b\t\n\xff` + "\n"; !strings.HasSuffix(out.String(), want) {
		t.Errorf("got %q, want it to end in %q", &out, want)
	}
}

func TestUnits(t *testing.T) {
	for _, c := range [][2]string{
		{byteSize(1023), "1023 B"}, {byteSize(1536), "1.5 KiB"}, {byteSize(4 << 20), "4 MiB"},
		{Duration(1234567), "1.23ms"}, {Duration(999), "999ns"}, {Duration(26*time.Hour + 1), "26h0m0s"},
		{code('_'<<24 | 'P'<<16 | 'N'<<8 | 'G'), "_PNG"}, {code(7), "7"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}
