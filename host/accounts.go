package host

import (
	"errors"
	"fmt"
	"math"
	"os/user"
	"slices"
	"strconv"
)

// A members is a Who with its names looked up.
type members struct {
	everyone   bool
	uids, gids []uint32
}

// has matches binder.UnknownID only as one of everyone, since numericID lets no rule name it.
func (m members) has(uid, gid uint32, groups []uint32) bool {
	return m.everyone || slices.Contains(m.uids, uid) ||
		slices.ContainsFunc(m.gids, func(g uint32) bool { return g == gid || slices.Contains(groups, g) })
}

func (w Who) resolve(at key) (members, error) {
	var m members
	for i, name := range w.Users {
		if name == "*" {
			m.everyone = true
			continue
		}
		uid, err := userID(name)
		if err != nil {
			return m, at.field("users").index(i).wrong(err)
		}
		m.uids = append(m.uids, uid)
	}
	for i, name := range w.Groups {
		gid, err := groupID(name)
		if err != nil {
			return m, at.field("groups").index(i).wrong(err)
		}
		m.gids = append(m.gids, gid)
	}
	return m, nil
}

// numericID reads a decimal id. The largest is left out: to the kernel it means "no change".
func numericID(text string) (uint32, error) {
	id, err := strconv.ParseUint(text, 10, 32)
	if err != nil || id == math.MaxUint32 {
		return 0, fmt.Errorf("%q is not an id", text)
	}
	return uint32(id), nil
}

func userID(name string) (uint32, error) {
	if id, err := numericID(name); err == nil {
		return id, nil
	}
	account, err := user.Lookup(name)
	if errors.As(err, new(user.UnknownUserError)) {
		return 0, fmt.Errorf("there is no user %q", name)
	} else if err != nil {
		return 0, fmt.Errorf("look up user %q: %w", name, err)
	}
	return numericID(account.Uid)
}

func groupID(name string) (uint32, error) {
	if id, err := numericID(name); err == nil {
		return id, nil
	}
	group, err := user.LookupGroup(name)
	if errors.As(err, new(user.UnknownGroupError)) {
		return 0, fmt.Errorf("there is no group %q", name)
	} else if err != nil {
		return 0, fmt.Errorf("look up group %q: %w", name, err)
	}
	return numericID(group.Gid)
}
