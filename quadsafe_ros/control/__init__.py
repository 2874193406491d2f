"""What a vehicle wants to do: tasks, guidance and the geometric tracker."""
