{{ tree "toggles/" | explode | toJSON }}
