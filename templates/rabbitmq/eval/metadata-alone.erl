% Makes this broker the only voter of the metadata store. It works while the broker waits for the others to start.
catch rabbit_khepri:force_shrink_member_to_current_member(),
#{isRunning => rabbit:is_running(), usesMnesia => (catch rabbit_khepri:is_enabled()) =:= false}
