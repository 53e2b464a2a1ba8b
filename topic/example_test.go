//go:build linux

package topic_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"

	"github.com/gobinder/gobinder/host"
	"github.com/gobinder/gobinder/topic"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// A subscriber that falls behind loses the oldest frames, and is told how many.
func Example() {
	type reading struct{ Sensor int32 }
	ctx := context.Background()
	broker, err := host.Start(ctx, host.Config{Logger: slog.New(slog.DiscardHandler)})
	check(err)
	defer broker.Close()
	proc, err := broker.Connect(ctx)
	check(err)
	defer proc.Close()

	pub, err := topic.NewPublisher[reading](ctx, proc, "weather", topic.Config{MaxSize: 64})
	check(err)
	sub, err := topic.Subscribe[reading](ctx, proc, "weather", topic.DropOldest(2))
	check(err)
	defer sub.Close()

	for _, sky := range []string{"fog", "rain", "clouds", "sun"} {
		buf, err := pub.Borrow(len(sky))
		check(err)
		copy(buf.View(), sky)
		check(pub.Publish(ctx, buf, reading{Sensor: 7}))
	}
	check(pub.End())

	for frame, err := range sub.Frames(ctx) {
		check(err)
		fmt.Printf("sensor %d: %s, after %d dropped\n", frame.Header.Sensor, frame.View(), frame.Dropped)
	}
	// Output:
	// sensor 7: clouds, after 2 dropped
	// sensor 7: sun, after 0 dropped
}
